"""The files of Japan's statistical agencies."""
