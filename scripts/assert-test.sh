#!/bin/bash
# Runs the server tests on a PostgreSQL that is built with assertions.
PG=asserting exec "$(dirname "$0")/server-test.sh"
