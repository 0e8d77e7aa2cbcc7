"""What every other folder needs: errors, files, sockets and keys."""
