"""An interFoam model of the die: its case, its trial and its plant node."""
