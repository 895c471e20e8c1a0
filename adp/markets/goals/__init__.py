"""Goals on a market's long-run means, met through a multiplier on each."""
