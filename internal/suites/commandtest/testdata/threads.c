/* Four threads each fill a file, and take turns at the output. It knows nothing of checkpoints, and
   works until its gate, a file that it is given the name of, exists. */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

enum { THREADS = 4, STEPS = 400 };

static pthread_barrier_t barrier;
static uint64_t values[THREADS];
static const char *gate;

static void *work(void *arg) {
	int me = (int)(intptr_t)arg;
	char name[32];
	snprintf(name, sizeof name, "part-%d.txt", me);
	FILE *out = fopen(name, "w");
	for (int step = 0; step < STEPS; step++) {
		values[me] = values[me] * 6364136223846793005u + 2 * me + 1;
		fprintf(out, "%d %lx\n", step, values[me]);
		if (step % (me + 2) == 0)
			fflush(out);
		pthread_barrier_wait(&barrier);
		if (me == 0) {
			printf("%d %lx\n", step, values[0] ^ values[1] ^ values[2] ^ values[3]);
			fflush(stdout);
			do
				usleep(access(gate, F_OK) ? 100000 : 0);
			while (step == STEPS - 1 && access(gate, F_OK));
		}
		pthread_barrier_wait(&barrier);
	}
	fclose(out);
	return NULL;
}

int main(int argc, char **argv) {
	pthread_t threads[THREADS];
	gate = argv[argc - 1];
	pthread_barrier_init(&barrier, NULL, THREADS);
	for (intptr_t i = 0; i < THREADS; i++)
		pthread_create(&threads[i], NULL, work, (void *)i);
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
	return 3;
}
