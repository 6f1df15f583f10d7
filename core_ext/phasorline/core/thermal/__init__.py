"""The conductor's heat balance: its temperature from weather, and its ratings."""
