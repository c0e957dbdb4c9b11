"""The equations of the cell. Nothing here knows of files, rewards or printing."""
