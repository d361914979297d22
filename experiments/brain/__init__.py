"""Tumours in the MNI152 brain. Its maps are in the folder of data, or come with nilearn."""


def run(out, quick, data=None):
    from experiments.brain import gompertz, mni

    mni.run(out, quick, data)
    gompertz.run(out, quick, data)
