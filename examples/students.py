"""Maths scores of 7,185 students: do schools with high means have small variances?"""

from pathlib import Path

import rebayes_py as rb

students = rb.datasets.load("students")
joint = rb.WGLVmix(students.score, id=students.school)
independent = rb.WLVmix(students.score, id=students.school)
print(joint.summary())
print(f"\nThe joint prior gains {joint.loglik - independent.loglik:.1f} over independent ones.")
print("\nThe next student's score:", joint.forecast().head().round(1), sep="\n")

Path("output").mkdir(exist_ok=True)
joint.plot()[0].figure.savefig("output/students.png", dpi=130)
