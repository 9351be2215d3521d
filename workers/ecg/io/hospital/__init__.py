"""The formats that ECG carts and hospital archives export."""
