create table t(id integer primary key, key integer, name text);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 300000)
    insert into t select i, i * 7919 % 100003, printf('%080d', i) from n;
create index by_key on t(key);
select count(*), sum(id), max(name) from t where key between 1000 and 20000;
