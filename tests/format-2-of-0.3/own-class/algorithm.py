import nashnet


class Probe(nashnet.Algorithm):
    def start(self):
        self.record(cost=0.0)

    def wake(self):
        self.record(cost=self.realised_cost(), row=self.estimates)
        self.move(self.project(self.action - 0.2 * self.gradient()))
        self.push(self.action, bits=16)

    def hear(self, sender, message):
        self.estimates[self.slot(sender)] = message
