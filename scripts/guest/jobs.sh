# shellcheck shell=sh
# The jobs of scripts/bench-limit. They run in the guest, with this machine's programs.
# `jobs.sh prepare` runs on this machine instead, and makes their inputs in the current directory.
set -eu
export PATH=/usr/bin:/bin LC_ALL=C PYTHONPATH="$PWD/python" HOME="$PWD"
postgres=$(printf '%s\n' /usr/lib/postgresql/*/bin | tail -n 1)
as_nobody() { setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }

case $1 in
    prepare)
        ./needs prepare input.bin
        awk 'BEGIN { for (i = 0; i < 350000; i++) print i * i % 10000019 * 7919 % 10000019 }' >lines.txt
        sqlite3 rows.db "create table t(id integer primary key, body text);
            with recursive n(i) as (select 1 union all select i + 1 from n where i < 500000)
            insert into t select i, printf('%0200d', i * i) from n"
        for unit in a b c d; do
            printf '#include <vector>\nint %s(int n) { return std::vector<int>(n, 1)[n / 2]; }\n' $unit >$unit.cpp
        done
        echo 'public class Table { public static void main(String[] arguments) {
            var table = new java.util.HashMap<Integer, String>();
            for (int i = 0; i < 300000; i++) table.put(i, Integer.toString(i));
            System.out.println(table.size()); } }' >Table.java
        javac Table.java
        install -d -o 65534 database
        as_nobody "$postgres/initdb" -N -D database
        echo 'create table t as select i, repeat(i::text, 30) as body from generate_series(1, 300000) i; vacuum freeze' |
            tr ';' '\n' | as_nobody "$postgres/postgres" --single -D database postgres
        ;;
    sort) sort -n --parallel=1 lines.txt ;;
    xz) head -c 300000 lines.txt | xz -9 -T1 ;;
    numpy) python3 -c 'import numpy; a = numpy.arange(6_000_000.0); print(sum((a * k).sum() for k in range(4)))' ;;
    pool) python3 -c 'import multiprocessing
table = [str(i) for i in range(500_000)]
def work(part): return sum(map(len, table[part * 125_000:][:125_000]))
print(sum(multiprocessing.Pool(4).map(work, range(4))))' ;;
    sqlite) sqlite3 rows.db 'pragma mmap_size = 1000000000;
        with recursive n(i) as (select 1 union all select i + 1 from n where i < 200000)
        select sum(length(body)) from n join t on id = 1 + i * 7919 % 200000' ;;
    perl) perl -e 'my %all = map { $_ => "x$_" } 1 .. 150000; print +(sort keys %all)[0]' ;;
    json) python3 -c 'import json; print(len(json.loads(json.dumps([{"id": i, "tags": [i, str(i)]} for i in range(60_000)]))))' ;;
    git) sed 's/000/o/' lines.txt | git diff --no-index --stat lines.txt - || [ $? = 1 ] ;;
    vim) vim -u NONE -i NONE -n -es -c '1,60000s/1/one/g' -c 'q!' lines.txt ;;
    make) make -B -j2 a.o b.o c.o d.o ;;
    java) java -Xmx128m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -cp . Table ;;
    node) node -e 'const all = []; for (let i = 0; i < 400000; i++) all.push({ i, name: "n" + i }); console.log(all.length)' ;;
    redis)
        redis-server --port 0 --unixsocket redis.sock --save '' --enable-debug-command yes --dbfilename $$.rdb &
        until redis-cli -s redis.sock ping; do kill -0 $! && sleep 0.1; done
        printf '%s\n' 'debug populate 60000 key 800' bgsave \
            "eval \"for i = 0, 59999, 3 do redis.call('setrange', 'key:' .. i, 0, 'x') end\" 0" | redis-cli -s redis.sock
        while redis-cli -s redis.sock info persistence | grep -q bgsave_in_progress:1; do sleep 0.1; done
        redis-cli -s redis.sock shutdown nosave
        wait $!
        rm $$.rdb
        ;;
    postgres)
        rm -f database/postmaster.pid database/.s.PGSQL*
        as_nobody "$postgres/pg_ctl" -D database -o "-h '' -k $PWD/database -B 256MB -c jit=off" -w start
        for _ in 1 2 3; do
            as_nobody "$postgres/psql" -h "$PWD/database" -c 'select sum(length(body)) from t' postgres
        done
        as_nobody "$postgres/pg_ctl" -D database -w stop
        ;;
    *)
        # shellcheck disable=SC3045
        ulimit -s 100000
        exec ./needs "$1" input.bin
        ;;
esac
