"""`extinction`: how likely and how soon the infection dies out."""
