"""Does a steel frame with 36 checks reach a reliability index of 3.6, and which member is the weakest?"""

import otrare

frame = otrare.usecases.Frame()
event = otrare.buildAnyExceedanceEvent(frame.model, frame.distribution, upper=1.0)

if __name__ == "__main__":
    algo = otrare.Certification(event, reliabilityIndex=3.6)
    algo.run()
    print(algo.getResult())
    table = otrare.CriterionTable(algo.getResult())
    print(table)
    weakest = table.getNames()[0]
    print(f"With {weakest} 10% stronger, the probability is about {table.computeProbabilityWith({weakest: 1.1}):.1e}.")
