"""What a falling body can hit: people and assets."""
