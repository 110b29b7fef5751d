"""What each route does. `table` lists them all."""
