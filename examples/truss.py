"""Does the 23-bar truss deflect by more than 0.14 m less often than once in 10,000?"""

import otrare

event = otrare.usecases.Truss(0.14).event

if __name__ == "__main__":
    algo = otrare.Certification(event, 1e-4)
    algo.run()
    print(algo.getResult())
    print(algo.getResult().getCertificate())
