"""What more than one test file needs. Shared fixtures are in conftest.py."""
