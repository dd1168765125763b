/* A thread that has used a shared object's heap exits, and the process forks, after that object is gone. */
#include <dlfcn.h>
#include <pthread.h>
#include <stddef.h>
#include <sys/wait.h>
#include <unistd.h>

static void* load_and_unload(void* path) {
  void* library = dlopen(path, RTLD_NOW);
  if (library == NULL) return NULL;
  const int used = ((int (*)(void))dlsym(library, "use_heap"))();
  dlclose(library);
  return used && dlopen(path, RTLD_NOW | RTLD_NOLOAD) == NULL ? path : NULL;
}

int main(int argc, char** argv) {
  pthread_t thread;
  void* unloaded = NULL;
  if (argc != 2 || pthread_create(&thread, NULL, load_and_unload, argv[1]) != 0) return 2;
  pthread_join(thread, &unloaded);
  int status = -1;
  if (fork() == 0) _exit(0);
  return unloaded != NULL && wait(&status) > 0 && status == 0 ? 0 : 1;
}
