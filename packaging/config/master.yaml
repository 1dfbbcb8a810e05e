# Settings of coppice-master.service. For all of them, run: coppice master --help
#
# On a grid's first master, set advertise and run: sudo coppice init --config /etc/coppice/master.yaml
# On any other, set token too. Then run: sudo systemctl enable --now coppice-master

# This holds the grid's key. Removing or purging the package leaves it.
state_dir: /var/lib/coppice/master

# From: coppice token create --role master. Only the first start needs it.
#token: TOKEN

# The default is the host's name with -master. It is fixed after the first start.
#name: head-1

# Tokens and client files name this address, so choose one that lasts and that all machines reach.
#advertise: head-1.example.org
# The port is for both TCP and UDP.
#listen: ":7440"

# A certificate that browsers trust, for the dashboard. The account coppice must be able to read both.
#https_certificate: /etc/coppice/https.crt
#https_key: /etc/coppice/https.key

#log_level: info
