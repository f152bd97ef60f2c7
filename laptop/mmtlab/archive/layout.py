"""The names of what an archive holds."""

BOXES, RECEIPTS, INCOMING = "boxes", "receipts", "incoming"
CORRECTIONS = "corrections"
BOX_LIST, FORGOTTEN = "boxes.json", "forgotten.json"
# These are made from the rest.
REPORTS, AGREEMENT, TRAINING = "reports", "agreement", "training"
