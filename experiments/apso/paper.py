"""Xie, Zhang and Yang (2002): replacement of inactive particles. The paper has no plots."""

from claims import beats

COMPARED = ("table",)
PRECISION = 0.0
QUICK = ("rastrigin", 10)

CLAIMS = {
    COMPARED: [
        beats("APSO", rival, per=("case", "particles")) for rival in ("SPSO_L", "FPSO", "SPSO_0.4")
    ]
}
