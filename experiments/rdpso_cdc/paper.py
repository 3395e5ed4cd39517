"""Li, Chen, Sun, Fang and Palade (2019): collaborative diversity control. It has no plots."""

from claims import beats

COMPARED = ("table",)
PRECISION = 0.0
QUICK = ("cec2013_f11", 30)

CLAIMS = {COMPARED: [beats("RDPSO-CDC", rival) for rival in ("RDPSO", "RDPSO-Ring")]}
