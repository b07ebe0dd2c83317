"""Prints the made-up people of census.json as CSV. Every run gives the same ones."""

import random

draw = random.Random(2030)
print("district,sex,age,tenure,activity")
for district in range(120):
    renting = draw.uniform(0.1, 0.6)
    for _ in range(draw.randint(500, 3500)):
        sex = draw.choice(["female", "male"])
        age = int(draw.triangular(0, 100 if sex == "female" else 88, 20))
        [tenure] = draw.choices(["owned", "rented", "other"], [0.95 - renting, renting, 0.05])
        odds = [0, 0, 9, 0, 1] if age < 20 else [14, 1, 1, 1, 3] if age < 65 else [1, 0, 0, 8, 1]
        [activity] = draw.choices(["working", "seeking work", "studying", "retired", "other"], odds)
        print(district, sex, age, tenure, activity, sep=",")
