"""Read, repair, generate and describe surfaces."""
