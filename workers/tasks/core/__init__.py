"""The evaluation that every task shares.

A task prepares examples and says how they are scored. The core takes them through these steps:

    split -> models and rivals -> predictions -> results by subject -> verdict
"""
