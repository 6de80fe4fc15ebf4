"""For few clusters: Satterthwaite's degrees of freedom, and the score interval."""
