"""The page of plots and figures that `phasefix report` makes."""
