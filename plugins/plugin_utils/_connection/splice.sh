#!/bin/sh
# Stands in for ssh, through a link in a folder of FIFOs, and joins the real one to those. It ends as that does, unless
# SIGUSR1 says that the login has succeeded: then it leaves the real one running.
folder=${0%/*}
IFS= read -r ssh <"$folder/executable" || exit 255
echo $$ $PPID >"$folder/pid"
trap 'exit 0' USR1
"$ssh" "$@" <"$folder/in" >"$folder/out" 2>"$folder/errors" &
wait $!
status=$?
cat "$folder/errors" >&2
exit $status
