"""The box as a whole: its loop, menus, service and self-test."""
