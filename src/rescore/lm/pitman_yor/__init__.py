"""The hierarchical Pitman-Yor model (Teh 2006; Huang and Renals 2009)."""
