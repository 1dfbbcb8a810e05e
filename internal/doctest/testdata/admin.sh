export COPPICE_STATE_DIR=$HOME/head
@grid.md coppice init --advertise ;; --advertise head.example.org => --listen "$FIRST" --name head-1 ;; coppice master => coppice master & first=$!
unset COPPICE_STATE_DIR
await running coppice status
{
@grid.md --role user --name ann
} >tokens
{ read -r agent; read -r sed; read -r user; } <tokens
# A SeD of one's own reads the same variables as this one.
@grid.md coppice agent --name rack-1 ;; ... coppice agent --name rack-1 => $agent coppice agent --name rack-1 & ;; ... coppice sed --parent rack-1 => $sed coppice sed --parent rack-1 & ;; ... COPPICE_PARENT=rack-1 ./my-service => $sed COPPICE_PARENT=rack-1 COPPICE_NAME=gpu-1 coppice sed & ;; coppice login TOKEN => COPPICE_CONFIG=ann.yaml coppice login $user
await 'gpu-1 .*running' coppice status
COPPICE_CONFIG=ann.yaml coppice run -- echo from ann >out
has out 'from ann'

{
@users.md coppice user revoke ada ;; coppice token create --role user --name ada => token=$(coppice token create --role user --name ada) ;; coppice login TOKEN => COPPICE_CONFIG=ada.yaml coppice login $token
} >out
has out ada
await 'ada .*revoked' coppice user list

@masters.md --name head-2 ;; coppice token create --role master => token=$(coppice token create --role master) ;; TOKEN => $token ;; --advertise head-2.example.org => --listen "$SECOND" &
await 'head-2 .*running' coppice status
@masters.md coppice node remove head-2
@masters.md coppice master backup
kill $first
wait $first

@masters.md coppice master restore ;; coppice master --name head-1 => coppice master --name head-1 & first=$!
await 'ada .*revoked' coppice user list
kill $first
wait $first
@masters.md coppice master recover ;; DIR => "$HOME/.local/state/coppice/nodes/head-1" ;; coppice master --state-dir => coproc coppice master --state-dir
await 'head-1 .*leader' coppice status
coppice job list --all-users >out
has out 'from ann'
