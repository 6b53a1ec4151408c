"""The semiparametric density-ratio scan of Wen and Kedem (2009)."""
