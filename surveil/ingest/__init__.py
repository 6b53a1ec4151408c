"""Reads reports from Kafka or a drop folder, and writes them to the store.

Start at ``source.Source``, which states what a source must do, and then at ``ingest_loop``, which
moves batches from a source to ``writer``.
"""
