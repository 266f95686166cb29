"""The HTTP service and the command line.

Each resource is a package with the same parts:

    tables       what is stored
    schemas      what goes in and comes out
    operations   plain functions that check permission, act and write the audit entry
    routes       which URL calls which operation
"""
