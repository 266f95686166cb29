"""The browser workspace: pages over the same operations as the API.

A view reads a form, calls operations and renders a template. It never queries a table, so
permissions, limits and audit entries are the API's. `routes` lists the pages.
"""
