"""The databases that `download` knows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Database:
    slug: str  # PhysioNet's name for it
    version: str
    credit: str
    partial: bool = False  # whether only the records in record_lists/NAME.txt are fetched
    count: int = 0  # If not 0, only the records A00001 to this number are, as a challenge numbers them.
    labels: str | None = None  # the table that then becomes REFERENCE.csv

    @property
    def page(self) -> str:
        return f"https://physionet.org/content/{self.slug}/{self.version}/"


_QT_CREDIT = "QT Database: Laguna et al., 1997."
_SVDB_CREDIT = "MIT-BIH Supraventricular Arrhythmia Database: Greenwald, 1990."
_CINC_CREDIT = "The PhysioNet/CinC Challenge 2017: Clifford et al., 2017."
DATABASES = {
    "ecgiddb": Database("ecgiddb", "1.0.0", "ECG-ID Database: Lugovaya, 2005."),
    "mitdb": Database("mitdb", "1.0.0", "MIT-BIH Arrhythmia Database: Moody and Mark, 2001."),
    "chapman": Database(
        "ecg-arrhythmia", "1.0.0", "12-lead ECG database for arrhythmia study: Zheng et al.", partial=True
    ),
    "qtdb": Database("qtdb", "1.0.0", _QT_CREDIT),
    "qtdb-53": Database("qtdb", "1.0.0", _QT_CREDIT, partial=True),
    "svdb": Database("svdb", "1.0.0", _SVDB_CREDIT),
    "svdb-39": Database("svdb", "1.0.0", _SVDB_CREDIT, partial=True),
    "nstdb": Database("nstdb", "1.0.0", "MIT-BIH Noise Stress Test Database: Moody, Muldrow and Mark, 1984."),
    "afdb": Database("afdb", "1.0.0", "MIT-BIH Atrial Fibrillation Database: Moody and Mark, 1983."),
    "ltafdb": Database("ltafdb", "1.0.0", "Long Term AF Database: Petrutiu, Sahakian and Swiryn, 2007."),
    "cinc2017": Database("challenge-2017", "1.0.0", _CINC_CREDIT, count=8528, labels="REFERENCE-v3.csv"),
    "cinc2017-4264": Database("challenge-2017", "1.0.0", _CINC_CREDIT, count=4264, labels="REFERENCE-v3.csv"),
    "ptbdb": Database(
        "ptbdb", "1.0.0", "PTB Diagnostic ECG Database: Bousseljot, Kreiseler and Schnabel, 1995."
    ),
    "ptb-xl": Database("ptb-xl", "1.0.3", "PTB-XL: Wagner et al., 2020."),
}
