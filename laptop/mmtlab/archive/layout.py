"""The names of what an archive holds."""

BOXES, RECEIPTS, INCOMING = "boxes", "receipts", "incoming"
CORRECTIONS = "corrections"
BOX_LIST, FORGOTTEN = "boxes.json", "forgotten.json"
SIMULATED_BOX = "000000000000"  # the identity under which `mmtlab examples` files its patients
# These are made from the rest.
REPORTS, AGREEMENT, TRAINING = "reports", "agreement", "training"
