"""The starter model and its card, installed as `mmtbox.models`."""
