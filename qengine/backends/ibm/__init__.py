"""The backend "ibm": IBM's limits and billing, and jobs that are paid for once, whatever interrupts them.

A submission goes through `planning`, `consent` and `spending`. `tracking` then follows its jobs, `results`
downloads them, and `decoding` turns their bits into shots. All of these share the folder's `ledger`.

A study's folder has a `budget`, and its bills correct its `estimates`. After `failures`, `remedies` gives the
form in which jobs are sent again.
"""
