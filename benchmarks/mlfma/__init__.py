"""The MLFMA's accuracy, time and memory."""
