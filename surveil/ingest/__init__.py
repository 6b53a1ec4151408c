"""Reads reports from Kafka or a drop folder, and writes them to the store.

Start at ``ingest_loop``, which moves batches from a source to ``writer``.
"""
