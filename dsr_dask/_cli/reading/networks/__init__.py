"""Read the network in a file. Start at network_file.py."""
