"""All that is IBM's: limits, cost, consent, and jobs that survive a kill or a server error."""
