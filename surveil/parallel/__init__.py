"""Spreads independent work over the machine's cores or a Dask cluster.

Start at ``local_pool.Workers``.
"""
