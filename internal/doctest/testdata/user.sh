{
@grid.md --agents 2 --seds 4
} >out
has out sed-4

cp "$ROOT/README.md" "$ROOT/LICENSE" .
{
@README.md coppice run --array ;; go run ./examples/primes serve => primes serve & await primes coppice services ;; coppice down => :
} >out
has out "$(wc -l <README.md)" 50847534 sed-2 /login?code=
grep -qx 25 out

{
@grid.md coppice call echo '{ ;; 1000000000 => 1000
} >out
has out '{"trees":["ash","elm"]}' 168 '"hello"'
{
@jobs.md coppice job why ;; 10000000000 => 10000
} >out
has out "Job $id " 1229

mkdir data samples
echo 'import sys; open("model.bin", "w").write(sys.argv[2])' >train.py
printf 'a\nb\n' >samples.txt
printf '#!/bin/sh\necho "$1" >"$1.csv"\n' >analyse.sh
printf '#!/bin/sh\necho simulating; echo done >out\n' >simulate
chmod +x analyse.sh simulate
rm out
{
@commands.md --epochs 3
} >printed
has model.bin 3
has task-2/b.csv b
has printed simulating
has out done

cat >steps.sh <<'END'
@migration.md echo "step $i" ;; sleep 1 => sleep 0.02
END
cat >steps.py <<'END'
@migration.md import os, pathlib ;; time.sleep(1) => time.sleep(0.02)
END
{
@migration.md python3 steps.py
} >out
has out 'step 100'
sed -i 's/-lt 100/-lt 100000/; s/range(\(.*\), 100)/range(\1, 100000)/' steps.sh steps.py
for program in 'sh steps.sh' 'python3 steps.py'; do
	id=$(coppice run --detach --checkpoint files --input "${program#* }" -- $program)
	await 'step 2' coppice job logs "$id"
	@migration.md coppice job set 7 ;; set 7 => set "$id"
	coppice job migrate "$id"
	await '"resumed": true' coppice job show --json "$id"
	coppice job cancel "$id"
done

{
@monitoring.md coppice events --json ;; coppice events --follow => timeout 1 coppice events --follow || test $? = 124
@monitoring.md coppice doctor --json
@dashboard.md coppice ui --api-token
@metrics.md coppice ui --metrics
} >out
has out election '"findings"' coppice-token-
has coppice.token coppice-metrics-

echo 'the quick brown fox' >book.txt
printf '#!/bin/sh\ntr " " "\\n" <book.txt\n' >words.sh
printf '#!/bin/sh\nexec sleep 1000\n' >worker
chmod +x words.sh worker
cat >vocabulary.yaml <<'END'
@workflows.md name: vocabulary
END
mkdir buoys
echo swell >buoys/41010.swr1
@kernels.md COPPICE_FOLDERS ;; /mnt/ndbc,/data ./my-sed => $PWD/buoys COPPICE_NAME=samples samples serve &
COPPICE_NAME=upper samples upper &
COPPICE_NAME=collatz samples server &
for service in fibonacci upper collatz; do await "^$service" coppice services; done
samples calling >out
has out '4 <nil>' '168 <nil>' 'calling is done'
samples caller >out
has out 77031
samples testing
