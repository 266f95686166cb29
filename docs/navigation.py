"""An MkDocs hook that puts every page in the navigation, whether or not mkdocs.yml lists it."""


def listed_pages(entry):
    if isinstance(entry, str):
        return {entry}
    children = entry.values() if isinstance(entry, dict) else entry
    return {page for child in children for page in listed_pages(child)}


def on_files(files, config):
    pages = {page.src_uri for page in files.documentation_pages()}
    if unlisted := pages - listed_pages(config.nav):
        config.nav.append({"More": sorted(unlisted)})
