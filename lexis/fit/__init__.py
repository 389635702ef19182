"""Rate models fitted to follow-up, and their intervals."""
