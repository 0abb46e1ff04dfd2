"""From a laboratory's file to a Word table. `check_install.py` runs it in an empty folder."""

import docx
import numpy as np

import nccbook as ncc

data = ncc.datasets.flchain()
data["npx"] = np.log2(data["kappa"]).round(5)
design = {"controls": 2, "match": "sex", "case_fraction": 0.25, "seed": 1}


def draw(columns):
    table = data[["id", "futime", "death", *columns]]
    return ncc.draw_ncc(ncc.Cohort(table, time="futime", event="death", id="id"), **design)


# The laboratory's file is long, in its own order, with semicolons and decimal commas.
study = draw(["age", "sex"])
sent = data[data["id"].isin(study.ids)].sample(frac=1, random_state=0)
results = sent[["id", "npx"]].set_axis(["SampleID", "NPX"], axis=1)
results = results.assign(OlinkID="OID00001", Assay="IGKC", PlateID="plate 1")
results.to_csv("laboratory.csv", sep=";", decimal=",", index=False)

weights = ncc.km_weights(study.with_assays(ncc.read_assays("laboratory.csv")), replicates=100)
tables = {
    "Table 1": ncc.baseline_table(["age", "sex", "IGKC"], weights),
    "Table 2": ncc.cox("IGKC + age + sex", weights),
}
ncc.export(tables, "paper.docx", terms="IGKC")

# The same sample, with values that went through no file, must give the ratio that Word shows.
direct = ncc.cox("npx + age + sex", ncc.km_weights(draw(["age", "sex", "npx"]), replicates=100))
ratio = direct.summary(exponentiate=True).loc["npx"]
first, second = (
    [[cell.text for cell in row.cells] for row in table.rows]
    for table in docx.Document("paper.docx").tables
)
assert first[-1][0] == "IGKC, mean (SD)", first
assert second[0][3] == "Hazard ratio (95% CI)" and second[1][0] == "IGKC", second
assert second[1][3] == "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**ratio), second
