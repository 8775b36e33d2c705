"""IBM Quantum: jobs that belong to a folder, and that survive a kill or a server error.

`ledger` is what the folder knows, `client` the account, `jobs` the requests that keep the two in step,
and `errors` the messages. Nothing here knows what the circuits are for.
"""
