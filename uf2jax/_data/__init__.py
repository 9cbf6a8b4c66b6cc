"""Reading and writing maps. Knows no physics."""
