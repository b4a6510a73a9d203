SMALL_JOBS = {}


def write_small_job(method):
    pass
