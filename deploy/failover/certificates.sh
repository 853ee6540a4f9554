#!/bin/sh
# Usage: certificates.sh ADDRESS_1 ADDRESS_2 ADDRESS_3 [ADDRESS_4 ...]
# Makes a CA for one database cluster, and the folders db1, db2 and so on for its machines.
# Run it again in the same place to renew them. It has nothing to do with the VPKI's root.
set -eu
umask 077
[ $# -ge 3 ] || { echo "give the IP addresses of the machines, at least three" >&2; exit 2; }
new="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc"

[ -e ca.key ] || $new -days 7300 -subj "/CN=SECMACE databases" -keyout ca.key -out ca.pem
number=0
for address; do
    number=$((number + 1))
    mkdir -p db$number
    cp ca.pem db$number
    $new -days 1825 -subj "/CN=db$number" -CA ca.pem -CAkey ca.key \
        -addext "subjectAltName=IP:$address" -addext "basicConstraints=critical,CA:FALSE" \
        -keyout db$number/machine.key -out db$number/machine.pem
done
