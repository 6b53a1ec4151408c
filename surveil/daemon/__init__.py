"""Runs the service: the main loop, the scheduler and each scheduled scan.

Start at ``main_loop.Daemon``, and then at ``scan_job``.
"""
