"""What an operator does to stored alerts and rejects: explain, close, resend and export.

Start at ``presenter``, through which a stored alert leaves the service.
"""
