import json

rows = [{"id": i, "name": str(i * 7919 % 100003)} for i in range(100000)]
rows = json.loads(json.dumps(rows))
rows.sort(key=lambda row: row["name"])
print(sum(row["id"] for row in rows[::7]))
