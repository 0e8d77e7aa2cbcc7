"""What every other folder needs: errors, files, sockets, keys and confidence limits."""
